/** `findNode` as `find node`. */
export const inWords = (name: string): string => name.replace(/[A-Z]/g, (capital) => ` ${capital.toLowerCase()}`);

/** One line, or none if there was no such message. */
export function dhtInWords(messages: Readonly<Record<string, number>>): string[] {
  const kinds = Object.entries(messages).filter(([, count]) => count > 0);
  const counts = kinds.map(([kind, count]) => `${inWords(kind)} ${count.toLocaleString('en-US')}`);
  return kinds.length > 0 ? [`Messages of Gnutella's DHT: ${counts.join(', ')}`] : [];
}
