import sys
import warnings

from censura.likelihood.monitor import Monitor


def test_a_notebook_without_widgets_gets_a_plain_bar_and_no_warning(monkeypatch, capsys):
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with Monitor(progress=True) as monitor:
            monitor.stage("climbing")
            monitor.tick(-12.5)
    assert "climbing  log-likelihood -12.500" in capsys.readouterr().err
