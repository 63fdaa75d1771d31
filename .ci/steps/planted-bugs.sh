#!/usr/bin/env bash
# Shows that the seeded schedules can fail: plants bugs in a scratch copy, and expects each caught.

copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
git ls-files -z | xargs -0 cp --parents -t "$copy"
export CARGO_TARGET_DIR="$PWD/target/planted"
cd "$copy" || exit

# One build holds them all, and the variable BUG chooses.
bugs=()
plant() {
    local bug=$1 file=$2 right=$3 wrong=$4 text
    bugs+=("$bug")
    text=$(<"$file")
    if [[ $text != *"$right"* ]]; then
        echo "cannot plant the $bug bug: $file no longer has \`$right\`"
        exit 1
    fi
    local is_on="static IS_ON: std::sync::LazyLock<bool> = std::sync::LazyLock::new(|| std::env::var(\"BUG\").is_ok_and(|bug| bug == \"$bug\"));"
    local switch="({ $is_on if *IS_ON { $wrong } else { $right } })"
    printf '#![allow(unused_parens)]\n%s\n' "${text//"$right"/"$switch"}" >"$file"
}
# GVT overlooks the messages sent during its round.
plant gvt runtime/src/kernel/gvt/mod.rs 'earliest.min(self.earliest_sent)' 'earliest'
# Lazy cancellation takes any message in the old one's place for a repeat.
plant cancellation runtime/src/kernel/outbox/cancellation.rs 'Some(earlier.content) == content' 'true'
# An event depends on a saved state that has left the log.
plant expiry runtime/src/kernel/optimistic/interval.rs 'position >= self.expiry' 'false'
# An event loses its priority on its way to another node.
plant priority runtime/src/transport/wire.rs 'message.key.priority()' '0'
# No round finds GVT, so the run never ends.
plant ending runtime/src/kernel/gvt/mod.rs 'in_flight(self.colour.other())' '1'

# A plain state is not restored by a rollback of several events.
plant copy runtime/src/kernel/optimistic/rollback.rs 'self.log.copied(save)' 'saved.or(self.log.copied(save))'
# A rollback also drops the records of the events that run after it.
plant records runtime/src/lp/uncommitted.rs 'rollback.records > index' 'true'
# With too many records, not even the event at GVT runs.
plant allowance runtime/src/lp/effects.rs 'bound.max(gvt.next())' 'bound.max(gvt)'
# An event stays retracted when its retraction is cancelled.
plant retraction runtime/src/kernel/optimistic/rollback.rs 'message.is_anti()' 'false'

# A straggler for an object that is not logged goes unnoticed.
plant unlogged runtime/src/kernel/optimistic/rollback.rs 'self.has_passed_unlogged(&message, parts.shard)' 'false'
# A pause comes before an event that was not logged.
plant selection runtime/src/kernel/worker/report.rs 'self.history.selection.frontier()' 'Key::FIRST'
# An event stands that was stopped by force.
plant forced runtime/src/kernel/worker/watch.rs 'self.after_unusual_event(true, cx)' 'self.after_unusual_event(false, cx)'
# A full log stops what is earlier than its oldest entry, and is never relieved.
plant overfull runtime/src/kernel/throttle/window.rs 'log.oldest.max(gvt).next()' 'gvt'

# A read is not undone by an earlier write.
plant read runtime/src/kernel/optimistic/accesses/mod.rs 'self.invalidate(event_id, shard, inbox, outbox)' '()'
# A write outlives its event.
plant write runtime/src/kernel/optimistic/accesses/mod.rs 'self.log.note_send(&write)' '()'
# GVT overlooks an event that waits for a copy.
plant waiting runtime/src/kernel/worker/report.rs 'self.history.accesses.earliest()' 'EventId::NEVER'

# In the shared mode, two threads own one object.
plant owner runtime/src/kernel/optimistic/owners.rs 'taken.message.target == object' 'false'
# A running event outlives a straggler.
plant recall runtime/src/kernel/optimistic/rollback.rs 'self.recall(to, parts.shard)' 'false'
# GVT overlooks the events that threads have taken.
plant taken runtime/src/kernel/worker/report.rs 'self.history.owners.earliest()' 'EventId::NEVER'

# A worker with no log runs past the end of its segment.
plant limit runtime/src/kernel/worker/unlogged.rs '*self.throttle.limit()' 'Key::NEVER'
# The workers that rest never hear another command.
plant rest runtime/src/kernel/gvt/rounds.rs 'broadcast.command.concerns_all()' 'matches!(broadcast.command, Command::Verify(_) | Command::Init { .. })'
# After that mode, the root has another colour than the workers that rested.
plant wake runtime/src/kernel/worker/commands.rs 'self.restart_counts()' '()'
# The conservative mode overlooks a straggler.
plant straggler runtime/src/kernel/conservative/task.rs 'has_passed::<M>(&objects[slot], &message.key)' 'false'
# A thread runs a block of its own that another has taken.
plant steal runtime/src/kernel/conservative/node.rs 'claim < 2 * step.number' 'claim < ours'
# A block ends within a group.
plant block runtime/src/kernel/conservative/homes.rs 'map.starts_group(*rank)' 'true'
# A step that ends within its window runs all of that.
plant window runtime/src/kernel/conservative/task.rs '!step.is_whole' 'false'
# A node forgets the messages that it has handed to its blocks for the next window.
plant delivered runtime/src/kernel/conservative/progress.rs 'self.delivered.min(window)' 'NO_WINDOW'
# It forgets those that wait in a block.
plant far runtime/src/kernel/conservative/task.rs 'self.finished.earliest.min(earliest)' 'self.finished.earliest'
# GVT overlooks the blocks.
plant blocks runtime/src/kernel/worker/report.rs 'self.earliest_in_blocks()' '{ self.send_outgoing(); EventId::NEVER }'
# An access reaches another group in the same block.
plant group runtime/src/model/access.rs 'group.slots.contains(slot)' '(*slot as usize) < self.objects.len()'
# It lets events stand that ran beyond a stop.
plant stop runtime/src/control/coordinator/steering.rs 'report.halt.is_some()' 'false'
# It is left at GVT, which some workers have passed.
plant frontier runtime/src/kernel/worker/windows.rs 'self.unlogged.pass(windows.frontier())' '()'
# An interval between saves outlasts the optimistic mode, so that coasting skips events.
plant interval runtime/src/kernel/optimistic/mod.rs 'self.saving.clear()' '()'
# A replay writes its output again.
plant replay runtime/src/control/coordinator/mod.rs 'record.key >= self.written' 'true'
# After a move, objects have each other's saved states.
plant move runtime/src/kernel/migration.rs 'others.swap(here, there)' '()'

# A pause does not wait for messages, so one arrives where its object no longer is.
plant moved runtime/src/control/coordinator/mod.rs 'report.gvt.in_flight != 0' 'false'

printf '//! Only the schedules.\nmod schedules;\n' >tests/tests/engines/main.rs
schedules=$(cargo test --locked -p peekwarp-tests --test engines --no-run --message-format json-render-diagnostics |
    grep -oP '"executable":"\K[^"]+/engines-[^"]+')
for bug in "${bugs[@]}"; do
    output=$(BUG=$bug "$schedules" 2>&1 || true)
    if ! grep 'repeat it:' <<<"$output"; then
        echo "$output"
        echo "no schedule caught the $bug bug"
        exit 1
    fi
done
