logger:
global:
  max: {ue: 128}
udm:
  sbi:
    server: [{address: 127.0.0.12, port: 7777}]
    client:
      scp: [{uri: "http://127.0.0.200:7777"}]
