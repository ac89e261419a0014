EXTRA_DIST += etc

# On OpenWrt, the package in openwrt/ brings its own service and configuration.
if !FOR_OPENWRT
exampledir = $(docdir)/examples
example_DATA = etc/fieldbridge.conf etc/modbus-meter.conf etc/mosquitto.acl

systemdunitdir = $(prefix)/lib/systemd/system
sysusersdir = $(prefix)/lib/sysusers.d
tmpfilesdir = $(prefix)/lib/tmpfiles.d
systemdunit_DATA = systemd/fieldbridge.service
sysusers_DATA = systemd/sysusers/fieldbridge.conf
tmpfiles_DATA = systemd/tmpfiles/fieldbridge.conf
CLEANFILES += $(systemdunit_DATA) $(sysusers_DATA) $(tmpfiles_DATA)

systemd/fieldbridge.service: etc/fieldbridge.service.in
systemd/sysusers/fieldbridge.conf: etc/fieldbridge.sysusers
systemd/tmpfiles/fieldbridge.conf: etc/fieldbridge.tmpfiles.in
$(systemdunit_DATA) $(sysusers_DATA) $(tmpfiles_DATA): Makefile
	$(AM_V_GEN)$(MKDIR_P) $(@D) && sed -e 's|[@]bindir@|$(bindir)|g' \
		-e 's|[@]sysconfdir@|$(sysconfdir)|g' -e 's|[@]localstatedir@|$(localstatedir)|g' \
		$(filter-out Makefile,$^) >$@

# The file lies in a folder that the service may write to, and the default path is a link to it.
CONFIG_FILE = fieldbridge/config/fieldbridge.conf

# Neither rule touches a configuration that someone has written.
install-data-local:
	$(MKDIR_P) '$(DESTDIR)$(sysconfdir)/$(dir $(CONFIG_FILE))'
	test -e '$(DESTDIR)$(sysconfdir)/$(CONFIG_FILE)' || \
		$(INSTALL) -m 640 $(srcdir)/etc/fieldbridge.conf '$(DESTDIR)$(sysconfdir)/$(CONFIG_FILE)'
	test -e '$(DESTDIR)$(sysconfdir)/fieldbridge.conf' || \
		ln -sf $(CONFIG_FILE) '$(DESTDIR)$(sysconfdir)/fieldbridge.conf'

uninstall-local:
	if cmp -s $(srcdir)/etc/fieldbridge.conf '$(DESTDIR)$(sysconfdir)/$(CONFIG_FILE)'; then \
		rm -f '$(DESTDIR)$(sysconfdir)/$(CONFIG_FILE)'; fi
	test -e '$(DESTDIR)$(sysconfdir)/fieldbridge.conf' || rm -f '$(DESTDIR)$(sysconfdir)/fieldbridge.conf'
endif
