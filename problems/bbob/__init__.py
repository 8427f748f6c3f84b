"""The 24 noiseless functions of BBOB, the test bed of the COCO platform."""
