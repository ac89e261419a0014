# A stand-in for the OpenWrt SDK: only what the feed's Makefile uses. Give it TOPDIR and BUILD_DIR.
INCLUDE_DIR := $(TOPDIR)/include
TAR := tar
INSTALL_DIR := install -d -m0755
INSTALL_BIN := install -m0755
INSTALL_DATA := install -m0644
INSTALL_CONF := install -m0600
