<!-- A guest that boots from the network. Only its <interface> is special. -->
<domain type='qemu'>
  <name>guest</name>
  <memory unit='MiB'>64</memory>
  <os>
    <type arch='x86_64' machine='pc'>hvm</type>
    <boot dev='network'/>
  </os>
  <devices>
    <!-- libvirt makes a tap called vnetN and joins it to nothing. fibd's pattern does the rest. -->
    <interface type='ethernet'>
      <mac address='52:54:00:00:00:01'/>
      <model type='virtio'/>
    </interface>
    <controller type='usb' model='none'/>
    <memballoon model='none'/>
  </devices>
</domain>
