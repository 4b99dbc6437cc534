# Frailty makes people both avoid the vaccine and die, and nobody measured it.
# `dag2est identify` refuses, shows the open path, and says what would be enough. `dag2est bounds` still answers.
title: Confounding by frailty

edges:
  - age -> {frailty, vaccine, death}
  - vaccine <- frailty -> death
  - vaccine -> death
latent: [frailty]
treatment: vaccine
outcome: death
