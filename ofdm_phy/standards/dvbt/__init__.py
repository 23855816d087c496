"""DVB-T by ETSI EN 300 744: 2k mode, non-hierarchical."""
