from .batch import submit as submit
from .campaign.load import load_campaign as load_campaign
from .campaign.starter import init as init
from .dashboard.exploring import explore as explore
from .planning import plan as plan
from .running import run as run
from .windowing import window as window
