# For Open5GS's PCRF, when the subscribers are in covey's SQLite file.
# That PCRF looks up each IMSI and APN in MongoDB, and the MME gets GTP cause 103
# for one that is not there. A policy replaces the lookup: put this block under
# `pcrf:` in your pcrf.yaml, and take `db_uri` out.

pcrf:
  policy:
    - supi_range: # all of 001/01 and 999/70
        - 001010000000000-001019999999999
        - 999700000000000-999709999999999
      session: # one for each APN; these are covey's defaults for a subscriber
        - name: internet
          type: 3 # IPv4v6
          qos:
            index: 9
            arp: { priority_level: 8, pre_emption_capability: 1, pre_emption_vulnerability: 1 } # 1 is off
          ambr: # unit 3 is Gbit/s
            uplink: { value: 1, unit: 3 }
            downlink: { value: 1, unit: 3 }
