logger:
global:
  max: {ue: 128}
smf:
  freeDiameter: {{.Dir}}/smf.conf
  gtpc:
    server: [{address: 127.0.0.4}]
  gtpu:
    server: [{address: 127.0.0.4}]
  pfcp:
    server: [{address: 127.0.0.4}]
    client:
      upf: [{address: 127.0.0.7}]
  session:
    - {subnet: 10.45.0.0/16, gateway: 10.45.0.1}
    - {subnet: "2001:db8:cafe::/48", gateway: "2001:db8:cafe::1"}
  dns: [10.45.0.1, "2001:db8:cafe::1"]
  p-cscf: [127.0.0.1, "::1"]
  mtu: 1400
