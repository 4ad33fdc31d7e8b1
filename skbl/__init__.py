from skbl import datasets
from skbl.data import FactorPanel, Market, Views, make_panel
from skbl.views import ARIMAView, BoostView, GPView, RegressorView, RollingViews
