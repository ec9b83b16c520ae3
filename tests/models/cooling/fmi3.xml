<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription modelName="cooling" fmiVersion="3.0" instantiationToken="cooling">
  <ModelExchange modelIdentifier="cooling"/>
  <CoSimulation modelIdentifier="cooling" canHandleVariableCommunicationStepSize="true"/>
  <UnitDefinitions><Unit name="degC"/></UnitDefinitions>
  <DefaultExperiment startTime="0"/>
  <ModelVariables>
    <Float64 name="time" valueReference="0" causality="independent" variability="continuous"/>
    <Float64 name="temperature" valueReference="1" causality="output" initial="calculated" unit="degC"/>
    <Float64 name="der(temperature)" valueReference="2" causality="local" derivative="1"/>
    <Float64 name="start" valueReference="3" causality="parameter" variability="fixed" start="90"/>
    <Float64 name="rate" valueReference="4" causality="parameter" variability="fixed" start="0.3"/>
    <Float64 name="ambient" valueReference="5" causality="input" variability="continuous" start="20"/>
    <Float64 name="reheat" valueReference="6" causality="parameter" variability="fixed" start="-300"/>
    <Float64 name="kick" valueReference="7" causality="parameter" variability="fixed" start="1e9"/>
    <Int32 name="solver.steps" valueReference="8" causality="local" variability="discrete"/>
    <Int32 name="fault" valueReference="9" causality="parameter" variability="fixed" start="0"/>
  </ModelVariables>
  <ModelStructure>
    <Output valueReference="1"/>
    <ContinuousStateDerivative valueReference="2"/>
    <InitialUnknown valueReference="1"/><InitialUnknown valueReference="2"/>
    <EventIndicator valueReference="1"/>
  </ModelStructure>
</fmiModelDescription>
