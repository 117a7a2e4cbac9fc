import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

/** One session, as four recorders saw it. See the README beside them. */
export const RECORDED = ['ethernet.pcap', 'cooked.pcap', 'cooked2-nanoseconds.pcap', 'dumpcap.pcapng'];

export const recordedPath = (name: string) => fileURLToPath(new URL(`../fixtures/captures/${name}`, import.meta.url));

export const recorded = (name: string) => readFileSync(recordedPath(name));
