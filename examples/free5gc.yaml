# In place of free5GC's upf, with the addresses of its sample configuration. The gtp5g kernel module is not needed.
#   upfcups run --config examples/free5gc.yaml

# pfcp.addr in upfcfg.yaml. The SMF starts the association. It does so again after a restart only if smfcfg.yaml has
# pfcp.heartbeatInterval.
address: 127.0.0.8

# Must equal the UPF's nodeID in smfcfg.yaml.
node-id: 127.0.0.8

# The N3 address: gtpu.ifList in upfcfg.yaml, and the UPF's N3 endpoint in smfcfg.yaml. The SMF chooses the TEIDs on it.
# If gNodeBs are on other hosts, put an address that they reach here and in smfcfg.yaml.
gtpu-address: 127.0.0.8

# dnnList in upfcfg.yaml.
ue-pool:
  - 10.60.0.0/16
  - 10.61.0.0/16

# The SMF asks for usage before QoS enforcement, but drops a message whose reports are marked as such.
workarounds: [ignore-mbqe]
