/** A command line without its `osqh`, and what it does. */
export type Example = readonly [line: string, purpose: string];

export interface Page {
  /**
   * The command's own flags by topic, each with a name for its value. Settings bring their own topics.
   * A flag that is not named here is still shown, under "Other".
   */
  topics?: Record<string, readonly string[]>;
  examples: readonly Example[];
}

export const OVERVIEW_EXAMPLES: readonly Example[] = [
  ['demo', 'See the shortcut at work'],
  ['run --join', 'Join the public network'],
  ['run --metrics-port 9346', 'Serve a status page on that port'],
  ['console peers', "List the running node's peers"],
  ['search goldberg variations', 'Search through the running node'],
];

export const PAGES: Record<string, Page> = {
  run: {
    examples: [
      ['run --connect 192.0.2.1:6346', 'Link to one peer'],
      ['run --join', 'Join the public network'],
      ['run --share ~/music', 'Share a folder'],
      ['run --metrics-port 9346', 'Serve a status page on that port'],
      ['run --config osqh.toml', 'Take the settings from a file'],
    ],
  },
  demo: {
    topics: { Network: ['loss'], Output: ['json'] },
    examples: [
      ['demo', 'Compare the two searches'],
      ['demo --loss 20%', 'See every hit arrive all the same'],
      ['demo --json', 'Print the figures for a script'],
    ],
  },
  console: {
    topics: { Output: ['json'] },
    examples: [
      ['console', 'Open a prompt'],
      ['console help', "List the console's commands"],
      ['console peers --json', 'Run one command, for a script'],
      ['console set osqh-delay 250ms', 'Change a setting while the node runs'],
    ],
  },
  config: {
    topics: { Output: ['json'] },
    examples: [
      ['config --max-leaves 500 > osqh.toml', 'Start a settings file'],
      ['config --config osqh.toml', 'Check one, and see what it sets'],
    ],
  },
  search: {
    topics: { Searching: ['connect HOST:PORT', 'data-dir FOLDER', 'timeout TIME', 'oob'], Output: ['json'] },
    examples: [
      ['search goldberg variations', 'Search through the node on this machine'],
      ['search bach --connect 192.0.2.1:6346', 'Search through another ultrapeer'],
      ['search bach --timeout 5s --json', 'Stop early, and print JSON'],
    ],
  },
  get: {
    topics: {
      Downloading: ['input FILE', 'out FOLDER', 'peer HOST:PORT', 'follow-torrent'],
      'Searching for a magnet link': ['search', 'connect HOST:PORT', 'data-dir FOLDER'],
      'Taking calls': ['listen', 'host IP', 'port PORT', 'public-address IP[:PORT]'],
      Output: ['json'],
    },
    examples: [
      ["get 'magnet:?xt=urn:sha1:...'", 'Download a link that osqh search printed'],
      ['get debian.torrent --out ~/iso', "Download from a torrent's web seeds and peers"],
    ],
  },
  replay: {
    topics: {
      Capture: ['node IP[:PORT]'],
      'Playing against a running node': ['against HOST:PORT', 'speed N'],
      'Modelled queriers': ['claimer NAME', 'loss SHARE', 'rtt TIME', 'seed N'],
      Output: ['json'],
    },
    examples: [
      ['replay node.pcap', 'Show what OSQH would have saved'],
      ['replay node.pcap --loss 5%', 'Show it for a network that loses datagrams'],
      ['replay node.pcap --against 127.0.0.1:6346', 'Measure a running node on that traffic'],
    ],
  },
};
