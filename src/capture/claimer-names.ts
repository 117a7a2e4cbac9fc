/** The modelled queriers. `gtk-gnutella` claims for a leaf, and `gtk-gnutella-own` for a search of its own. */
export const CLAIMER_NAMES = ['gtk-gnutella', 'gtk-gnutella-own', 'limewire', 'osqh', 'silent'] as const;

export type ClaimerName = (typeof CLAIMER_NAMES)[number];
