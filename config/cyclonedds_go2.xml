<!-- Cyclone DDS on the one network interface that leads to the robot. Name it in ROBOT_INTERFACE. -->
<CycloneDDS>
  <Domain>
    <General>
      <Interfaces>
        <NetworkInterface name="${ROBOT_INTERFACE}"/>
      </Interfaces>
    </General>
  </Domain>
</CycloneDDS>
