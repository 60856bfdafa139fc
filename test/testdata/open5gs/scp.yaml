logger:
global:
  max: {ue: 128}
scp:
  sbi:
    server: [{address: 127.0.0.200, port: 7777}]
    client:
      nrf: [{uri: "http://127.0.0.10:7777"}]
