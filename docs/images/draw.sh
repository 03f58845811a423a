#!/usr/bin/env bash
# Redraws the pictures of the model pages. leaderboard.png is the report.png of the leaderboard's folder.
set -euo pipefail
cd "$(dirname "$0")"
solve() { maint-envs solve "$@" --force > /dev/null; }
solve MachineReplacement --plot replacement.png
solve TimedRepairInstallation --plot-limits limits.png --method value_iteration --plot-bounds bounds.png
solve BufferedUnitIdle --plot idle.png
solve MultiBufferInstallation --plot multi-buffer.png
solve TimedRepairUnit --sweep capacity=1:25 --plot sweep.png
solve AgeInspection --plot age.png
solve DemandInspection --plot demand.png
solve RepairShop --sweep arrival_rate=0.5,1,2,4 --plot-limits shop.png
solve ComponentSystem --plot system.png
solve InspectedSystem --plot inspected.png
