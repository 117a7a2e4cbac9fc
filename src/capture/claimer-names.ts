/**
 * The modelled queriers. `gtk-gnutella` claims for a leaf, and `gtk-gnutella-own` for a search of its own. `limewire`
 * has its default settings, under which it does not set the OOB flag, and `limewire-oob-v2` has been told to set it, and claims for a leaf.
 */
export const CLAIMER_NAMES = [
  'gtk-gnutella',
  'gtk-gnutella-own',
  'limewire',
  'limewire-oob-v2',
  'osqh',
  'silent',
] as const;

export type ClaimerName = (typeof CLAIMER_NAMES)[number];
