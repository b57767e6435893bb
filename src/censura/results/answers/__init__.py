"""From a fit or a posterior to the reported answer: means, contrasts, tests and influence."""
