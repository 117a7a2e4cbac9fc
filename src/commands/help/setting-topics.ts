import type { Declaration, SettingName } from '../../settings/declarations.js';
import { declarationOf, keyOf, SETTING_NAMES } from '../../settings/names.js';

/**
 * A topic opens at the setting named here and runs, in the order of declarations.ts, up to the next one.
 * So a new setting joins the topic of the one above it, and none can be left out.
 */
const TOPIC_OPENED_BY: Partial<Record<SettingName, string>> = {
  connect: 'Peers',
  dataDir: 'Files',
  maxUltrapeers: 'Slots and links',
  osqh: 'OSQH',
  share: 'Sharing',
  adminHost: 'Watching the node',
};
const FIRST_TOPIC = 'Listening';

const VALUE_NAMES: Partial<Record<Declaration['kind'], string>> = {
  integer: 'N',
  duration: 'TIME',
  size: 'SIZE',
  choice: 'NAME',
  ip: 'IP',
  path: 'PATH',
  publicAddress: '[IP][:PORT]',
  hostPort: 'HOST:PORT',
  bootstrap: 'CACHE',
  glob: 'GLOB',
  hostName: 'NAME',
};

/** Every setting's flag by topic, in the form of `Page.topics`. */
export function settingTopics(): Record<string, string[]> {
  const topics: Record<string, string[]> = {};
  let topic = FIRST_TOPIC;
  for (const name of SETTING_NAMES) {
    topic = TOPIC_OPENED_BY[name] ?? topic;
    const { kind } = declarationOf(name);
    const value = kind === 'integer' && /port$/i.test(name) ? 'PORT' : VALUE_NAMES[kind];
    (topics[topic] ??= []).push(value ? `${keyOf(name)} ${value}` : keyOf(name));
    if (name === 'dataDir') topics[topic]!.push('config FILE');
  }
  return topics;
}
