<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription modelName="cooling" fmiVersion="2.0" guid="cooling" numberOfEventIndicators="1">
  <ModelExchange modelIdentifier="cooling"/>
  <CoSimulation modelIdentifier="cooling" canHandleVariableCommunicationStepSize="true" canInterpolateInputs="true"/>
  <UnitDefinitions><Unit name="degC"/></UnitDefinitions>
  <DefaultExperiment startTime="0"/>
  <ModelVariables>
    <ScalarVariable name="time" valueReference="0" causality="independent" variability="continuous"><Real/></ScalarVariable>
    <ScalarVariable name="temperature" valueReference="1" causality="output" initial="calculated"><Real unit="degC"/></ScalarVariable>
    <ScalarVariable name="der(temperature)" valueReference="2" causality="local"><Real derivative="2"/></ScalarVariable>
    <ScalarVariable name="start" valueReference="3" causality="parameter" variability="fixed"><Real start="90"/></ScalarVariable>
    <ScalarVariable name="rate" valueReference="4" causality="parameter" variability="fixed"><Real start="0.3"/></ScalarVariable>
    <ScalarVariable name="ambient" valueReference="5" causality="input" variability="continuous"><Real start="20"/></ScalarVariable>
    <ScalarVariable name="reheat" valueReference="6" causality="parameter" variability="fixed"><Real start="-300"/></ScalarVariable>
    <ScalarVariable name="kick" valueReference="7" causality="parameter" variability="fixed"><Real start="1e9"/></ScalarVariable>
    <ScalarVariable name="solver.steps" valueReference="8" causality="local" variability="discrete"><Integer/></ScalarVariable>
    <ScalarVariable name="fault" valueReference="9" causality="parameter" variability="fixed"><Integer start="0"/></ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Outputs><Unknown index="2"/></Outputs>
    <Derivatives><Unknown index="3"/></Derivatives>
    <InitialUnknowns><Unknown index="2"/><Unknown index="3"/></InitialUnknowns>
  </ModelStructure>
</fmiModelDescription>
