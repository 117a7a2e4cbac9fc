// Only the GTK edition of gtk-gnutella can search and browse for itself. It runs here on a virtual screen.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import type { Readable } from 'node:stream';
import { onTestFinished } from 'vitest';
import { TELL_ALL } from './blame.js';
import { GtkGnutella, type GtkOptions } from './gtk-gnutella.js';

const program = process.env.GTK_GNUTELLA_GUI;
export const NO_GTK_EDITION = !program;
if (NO_GTK_EDITION) console.log("Skipping gtk-gnutella's GTK edition: set GTK_GNUTELLA_GUI to its path.");

/** The name of a new display, such as `:1`. */
async function startScreen() {
  const screen = spawn('Xvfb', ['-displayfd', '3', '-nolisten', 'tcp', '-ac'], {
    stdio: ['ignore', 'ignore', 'ignore', 'pipe'],
  });
  onTestFinished(() => void screen.kill());
  await once(screen, 'spawn');
  const [number] = await once(screen.stdio[3] as Readable, 'data');
  return `:${String(number).trim()}`;
}

/** A leaf that logs each hit and each complaint. Its shell takes `search add "WORDS"`. */
export async function startGtkEdition(options: GtkOptions) {
  const settings = { ...TELL_ALL, log_query_hit_records: true, ...options.settings };
  const display = await startScreen();
  const gtk = await GtkGnutella.start({ role: 'leaf', ...options, settings, program, env: { DISPLAY: display } });
  onTestFinished(() => gtk.stop());
  return gtk;
}

/** The hits that it has logged. `marks` are its verdicts, such as `GUESS` or `SPAM`. */
export function hitsOf({ log }: GtkGnutella) {
  return [...log.matchAll(/SEARCH (UDP|TCP) QHIT \[\w+\] \(([\d.]+):.* (\d+) recs? \{(.*)\}$/gm)].map(
    ([, transport, responder, entries, marks]) => ({
      transport,
      responder,
      entries: Number(entries),
      marks: marks!.split(/, */),
    }),
  );
}
