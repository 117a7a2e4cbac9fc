/** A count of messages and of their bytes. */
export interface Volume {
  messages: number;
  bytes: number;
}

export function emptyVolumes<Name extends string>(names: readonly Name[]): Record<Name, Volume> {
  return Object.fromEntries(names.map((name) => [name, { messages: 0, bytes: 0 }])) as Record<Name, Volume>;
}

export function addTo(volume: Volume, message: Buffer): void {
  volume.messages++;
  volume.bytes += message.length;
}
