# In place of oai-upf or oai-spgwu, with the addresses of OpenAirInterface's tutorials.
#   upfcups run --config examples/openairinterface.yaml

# N4 and N3.
address: 192.168.70.134

# UpfCups does not register with an NRF. List it under smf.upfs, and turn register_nf off for the SMF.
# With this key UpfCups also starts the association itself.
cp-function: 192.168.70.133

# If the SMF knows the UPF by a name, give it here.
# node-id: oai-upf

# Every ipv4_subnet under dnns, with the address that the UPF has in it. The first covers the DNNs default, oai and oai.ipv4 of
# basic_nrf_config.yaml, and the second is its ims. Other tutorials use 10.0.0.0/16.
ue-pool:
  - 12.1.1.1/24
  - 14.1.1.1/24
