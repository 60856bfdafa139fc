logger:
global:
  max: {ue: 128}
sgwu:
  pfcp:
    server: [{address: 127.0.0.6}]
  gtpu:
    server: [{address: 127.0.0.6}]
