# It only registers, so the lab needs no SMF.
supi: imsi-{{.IMSI}}
mcc: "001"
mnc: "01"
key: "{{.K}}"
op: "{{.OPc}}"
opType: OPC
amf: "8000"
imeiSv: "{{.IMSI}}0"
routingIndicator: "0000"
{{- if .PublicKey}}
protectionScheme: 1
homeNetworkPublicKeyId: 1
homeNetworkPublicKey: "{{printf "%x" .PublicKey}}"
{{- end}}
gnbSearchList: [127.0.0.1]
configured-nssai: [{sst: 1}]
default-nssai: [{sst: 1}]
integrity: {IA1: true, IA2: true, IA3: true}
ciphering: {EA1: true, EA2: true, EA3: true}
integrityMaxRate: {uplink: full, downlink: full}
uacAic: {mps: false, mcs: false}
uacAcc: {normalClass: 0, class11: false, class12: false, class13: false, class14: false, class15: false}
