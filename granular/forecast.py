"""Another public way to import `granular.Forecast`."""

from granular.core.forecast import Forecast as Forecast
