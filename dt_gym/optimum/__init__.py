"""The linear programmes behind the lower bound and the planners, solved by HiGHS."""
