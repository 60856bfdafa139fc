db_uri: {{.Database}}
logger:
global:
  max: {ue: 128}
udr:
  sbi:
    server: [{address: 127.0.0.20, port: 7777}]
    client:
      scp: [{uri: "http://127.0.0.200:7777"}]
