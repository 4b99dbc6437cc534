# Frailty makes people both avoid the vaccine and die, and nobody measured it.
# `dag2est identify` refuses, shows the open path, and says what would be enough.
title: Confounding by frailty

edges:
  - age -> {frailty, vaccine, death}
  - vaccine <- frailty -> death
  - vaccine -> death
latent: [frailty]
treatment: vaccine
outcome: death
