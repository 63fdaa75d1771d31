# make && make install PREFIX=/usr/local
PREFIX ?= /usr/local
# `mpi` adds that backend.
FEATURES ?=
# A package that Cargo has made is a workspace of its own.
WORKSPACE := $(if $(wildcard Cargo.toml.orig),.,..)
# Where Cargo leaves the libraries.
BUILT ?= $(or $(CARGO_TARGET_DIR),$(WORKSPACE)/target)/release

VERSION := $(firstword $(shell sed -n 's/^version = "\(.*\)"/\1/p' $(WORKSPACE)/Cargo.toml))
# What the static library needs.
SYSTEM_LIBS := $(if $(filter mpi,$(FEATURES)),$(shell pkg-config --libs mpi)) -lgcc_s -lutil -lrt -lpthread -lm -ldl
FILL := sed -e 's|@VERSION@|$(VERSION)|' -e 's|@SYSTEM_LIBS@|$(strip $(SYSTEM_LIBS))|'
ROOT := $(DESTDIR)$(PREFIX)

.PHONY: all install

all:
	cargo build --release --locked -p peekwarp-c --features "$(FEATURES)"

# It builds nothing, so that root needs no Cargo.
install:
	install -d "$(ROOT)/include" "$(ROOT)/lib/pkgconfig" "$(ROOT)/lib/cmake/peekwarp"
	install -m 755 "$(BUILT)/libpeekwarp_c.so" "$(ROOT)/lib"
	install -m 644 "$(BUILT)/libpeekwarp_c.a" "$(ROOT)/lib"
	install -m 644 include/*.h "$(ROOT)/include"
	$(FILL) install/peekwarp.pc.in >"$(ROOT)/lib/pkgconfig/peekwarp.pc"
	$(FILL) install/peekwarp-config.cmake.in >"$(ROOT)/lib/cmake/peekwarp/peekwarp-config.cmake"
	$(FILL) install/peekwarp-config-version.cmake.in >"$(ROOT)/lib/cmake/peekwarp/peekwarp-config-version.cmake"
