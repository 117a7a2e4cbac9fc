// Only the GTK edition of gtk-gnutella can search and browse for itself. It runs here on a virtual screen.
import { onTestFinished } from 'vitest';
import { TELL_ALL } from './blame.js';
import { GtkGnutella, type GtkOptions } from './gtk-gnutella.js';
import { startScreen } from './screen.js';

const program = process.env.GTK_GNUTELLA_GUI;
export const NO_GTK_EDITION = !program;
if (NO_GTK_EDITION) console.log("Skipping gtk-gnutella's GTK edition: set GTK_GNUTELLA_GUI to its path.");

/** A leaf that logs each hit and each complaint. Its shell takes `search add "WORDS"`. */
export async function startGtkEdition(options: GtkOptions) {
  const settings = { ...TELL_ALL, log_query_hit_records: true, ...options.settings };
  const { display, stop } = await startScreen();
  onTestFinished(stop);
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
