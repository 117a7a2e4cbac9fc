import type { GtkGnutella } from './gtk-gnutella.js';

/** Settings that make gtk-gnutella log whatever it finds wrong with a neighbour. */
export const TELL_ALL = {
  log_dropped_gnutella: true,
  log_bad_gnutella: true,
  log_spam_query_hit: true,
  vmsg_debug: 1,
  qhit_bad_debug: 1,
  secure_oob_debug: 1,
  ggep_debug: 1,
};

/** Its drop counters that are not zero. */
export async function dropsOf(gtk: GtkGnutella) {
  const counters = [...(await gtk.shell('stats drop')).matchAll(/^(\w+) (\d+)$/gm)].map(
    ([, name, count]) => [name, Number(count)] as const,
  );
  if (counters.length < 40) throw new Error('cannot read the drop counters');
  return Object.fromEntries(counters.filter(([, count]) => count > 0));
}

/** Its log's warnings and drops that name the address. */
export function complaintsOf(gtk: GtkGnutella, ip: string) {
  const names = new RegExp(`${ip.replaceAll('.', '\\.')}\\b`);
  return gtk.log
    .split('\n')
    .filter((line) => names.test(line) && /WARNING|CRITICAL|\bDROP|\bBAD\b|ALIEN|SPAM|UNREQUESTED/.test(line));
}
