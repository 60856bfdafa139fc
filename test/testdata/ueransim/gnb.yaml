mcc: "001"
mnc: "01"
tac: 1
nci: "0x100"
idLength: 32
linkIp: 127.0.0.1
ngapIp: 127.0.0.1
gtpIp: 127.0.0.1
amfConfigs: [{address: 127.0.0.5, port: 38412}]
slices: [{sst: 1}]
ignoreStreamIds: true
