dist_man_MANS += man/fieldbridge.1 man/fieldbridge.conf.5
if WITH_TOOLS
dist_man_MANS += man/fieldbridge-sim.1
endif
