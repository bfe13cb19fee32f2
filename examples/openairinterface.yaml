# In place of oai-upf or oai-spgwu, with the addresses of OpenAirInterface's tutorials.
#   upfcups run --config examples/openairinterface.yaml

# N4 and N3.
address: 192.168.70.134

# UpfCups does not register with an NRF. List it under the SMF's upfs, and turn the SMF's UPF discovery off.
# With this key UpfCups also starts the association itself.
cp-function: 192.168.70.133

# If the SMF knows the UPF by a name, give it here.
# node-id: oai-upf

# The DNN's ipv4_subnet, with the address that the UPF has in it.
ue-pool: 12.1.1.1/24
