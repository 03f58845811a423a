#!/usr/bin/env bash
# Redraws the manual's pictures.
set -euo pipefail
cd "$(dirname "$0")"
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT

solve() { maint-envs solve "$@" --force > /dev/null; }
solve MachineReplacement --plot replacement.png
solve Tabular --plot tabular.png
solve AgeReplacement --sweep cm_cost=2:20 --plot age-replacement.png
solve BufferedUnit --plot buffered-unit.png
solve BufferedUnitRefill --plot refill.png
solve BufferedUnitIdle --plot idle.png
solve MultiBufferInstallation --plot multi-buffer.png
solve MultiBufferUnit --plot multi-buffer-unit.png
solve TimedRepairInstallation --plot timed-installation.png
solve TimedRepairInstallation --plot-limits limits.png --method value_iteration --plot-bounds bounds.png
solve TimedRepairUnit --plot timed-unit.png
solve TimedRepairUnit --sweep capacity=1:25 --plot sweep.png
solve PhaseInspection --plot phase.png
solve AgeInspection --plot age.png
solve StageInspection --plot stage.png
solve DemandInspection --plot demand.png
solve RepairShop --sweep arrival_rate=0.5,1,2,4 --plot-limits shop.png
solve ComponentSystem --plot system.png
solve Fleet --plot fleet.png
solve InspectedSystem --plot inspected.png
solve TravelingMaintainer --plot traveling-maintainer.png
solve SpareParts --plot spare-parts.png
solve NoisySensor --plot noisy-sensor.png
solve UnknownRate --plot unknown-rate.png
solve FatigueCrack --plot fatigue-crack.png
solve LoadSharing --plot load-sharing.png
solve SeasonalReplacement --set max_age=20 --plot seasonal.png

python draw_leaderboard.py

python ../../examples/simulate_lives.py > "$work/lives.csv"
maint-envs fit lifetimes "$work/lives.csv" --plot lifetimes.png --force > /dev/null

# The tutorials draw their own pictures when their snippets are tested.
pytest -q ../../tests/test_docs.py -k "snippets and tutorials" --basetemp "$work/tests" > /dev/null
cp "$work"/tests/*[0-9]/compressor.png "$work"/tests/*[0-9]/learning.png .
cp "$work"/tests/*[0-9]/fit.png pumps-fit.png
