import { every } from '../../base/clock.js';
import type { Core } from '../../routing/core.js';

const LOOK_EVERY_MS = 1000;
/** Time for the first link, or for replacing the last one. */
export const ALONE_FOR_MS = 10_000;
const PROBLEM = 'noUltrapeer';
const KEEPS_DIALLING =
  'It keeps dialling. Check that this machine can call out, or name a live ultrapeer with --connect HOST:PORT.';
const DIALS_NOBODY = 'It dials nobody: add --connect HOST:PORT, or --join for the public network.';

/** Lists it as a problem while the node has no link to another ultrapeer. */
export function watchIsolation({ clock, ultrapeers, settings, problems }: Core): { stop(): void } {
  const clear = (): void => problems.clear(PROBLEM);
  let aloneSince = clock.now();
  const timer = every(clock, LOOK_EVERY_MS, () => {
    if (ultrapeers.size > 0 || settings.maxUltrapeers === 0) aloneSince = clock.now();
    if (clock.now() - aloneSince < ALONE_FOR_MS) return clear();
    const what = 'The node has no link to another ultrapeer, so searches reach only its own leaves and files.';
    // A node that was told to dial nobody needs no warning in its log.
    if (settings.join || settings.connect.length > 0) problems.raise({ kind: PROBLEM, what, remedy: KEEPS_DIALLING });
    else problems.raiseQuietly({ kind: PROBLEM, what, remedy: DIALS_NOBODY });
  });
  return { stop: () => (timer.cancel(), clear()) };
}
