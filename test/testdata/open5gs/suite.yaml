# For Open5GS's test programs: start no daemon, and find the MME here.
db_uri: {{.Database}}
logger:
test:
  serving:
    - plmn_id: {mcc: 001, mnc: 01}
global:
  max: {ue: 128}
  parameter:
    {no_mme: true, no_hss: true, no_pcrf: true, no_sgwc: true, no_sgwu: true, no_smf: true, no_upf: true,
     no_nrf: true, no_scp: true, no_sepp: true, no_amf: true, no_ausf: true, no_udm: true, no_udr: true,
     no_pcf: true, no_nssf: true, no_bsf: true}
mme:
  s1ap:
    server: [{address: 127.0.0.2}]
  tai:
    - {plmn_id: {mcc: 001, mnc: 01}, tac: 1}
