import type { Reading } from './reading.js';

/** The name as a browser puts it in a `Host` header. It may be given as the address bar shows it, with a scheme or a port. */
export function parseHostName(text: string, { refuse }: Reading): string {
  const url = /^https?:\/\//i.test(text) ? text : `http://${text}`;
  const name = URL.canParse(url) ? new URL(url).hostname.replace(/\.$/, '') : '';
  return /^[\w-]+(\.[\w-]+)*$/.test(name) ? name : refuse('is not a host name, such as osqh.example.org');
}
