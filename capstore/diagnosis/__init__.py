"""`capstore doctor`: what is wrong with a set-up, found without storing or sending anything."""

from capstore.diagnosis.examination import doctor
from capstore.diagnosis.report import DoctorCheck, DoctorReport

__all__ = ["DoctorCheck", "DoctorReport", "doctor"]
