# From strain to reports, redoing only what changed. Copy this file beside a folder laid out as
#
#   strain/GW150914/event.toml     time = 1126259462.42, and any other options
#   strain/GW150914/H1.hdf5        and the other detectors' files, HDF5 or GWF
#
# and run `make`, or `make -j 4`. Each event gets results/<name>/.

BBHTOOL ?= bbhtool
EVENTS := $(patsubst strain/%/event.toml,%,$(wildcard strain/*/event.toml))
export OMP_NUM_THREADS = 1

.PHONY: all
all: $(EVENTS:%=results/%/report.json)

# report.json is written last and atomically, so an interrupted run never looks finished.
.SECONDEXPANSION:
results/%/report.json: strain/%/event.toml $$(wildcard strain/%/*.hdf5 strain/%/*.gwf)
	$(BBHTOOL) network $(filter-out $<,$^) --config $< -o $(@D)
