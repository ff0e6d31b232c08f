import pytest

FILES = {
    "Lines.csv": """# Line definitions,,,,,,
Name,Bus1,Bus2,Phases,Length,Units,LineCode
L1,1,2,ABC,10.5,m,4c_70
L2,3,2,ABC,20,m,4c_185
L3,3,4,ABC,1.098,m,2c_16
L4,3,5,ABC,30,m,4c_70
L5,5,6,ABC,5,m,2c_.007
SPUR,2,9,ABC,5,m,2c_16
""",
    "LineCodes.csv": """Name,R1,X1,Units
4c_70,0.446,0.071,km
4c_185,0.166,0.068,km
2c_16,1.15,0.088,km
2c_.007,3.97,0.099,km
""",
    "Loads.csv": "Name,Bus,kW,PF,Yearly\nH1,4,2,0.95,Scaled\nH2,6,7,0.95,Actual\n",
    "LoadShapes.csv": "Name,npts,minterval,File,useactual\nScaled,4,360,day.csv,FALSE\nActual,4,360,day.csv,TRUE\n",
    "Transformer.csv": "Name, bus1, bus2, kV_sec, MVA, %XHL,% resistance\nTR1,SourceBus,1,0.416,0.8,4,0.4\n",
    "Load Profiles/day.csv": "time,mult\n06:00:00,0.5\n12:00:00,1.125\n18:00:00,2\n24:00:00,4\n",
}


@pytest.fixture
def folder(tmp_path):
    """Two houses in the IEEE layout, with a cable drawn backwards and a spur that feeds nobody."""
    root = tmp_path / "feeder"
    (root / "Load Profiles").mkdir(parents=True)
    for name, text in FILES.items():
        (root / name).write_text(text)
    return root
