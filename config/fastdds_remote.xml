<?xml version="1.0" encoding="UTF-8"?>
<!-- For an MPC node across a lossy link. A policy sent as one datagram is cut up by IP, and the
     pieces of incomplete ones fill the receiver's reassembly memory, which then blocks for 30 s. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="small_datagrams" is_default_profile="true">
    <rtps>
      <propertiesPolicy>
        <properties>
          <property>
            <name>fastdds.max_message_size</name>
            <value>1472</value>
          </property>
        </properties>
      </propertiesPolicy>
    </rtps>
  </participant>
</profiles>
