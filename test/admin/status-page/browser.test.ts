import { execSync } from 'node:child_process';
import { type Browser, chromium } from 'playwright-core';
import { afterAll, expect, it, onTestFinished, type TestContext } from 'vitest';
import { formatBytes } from '../../../src/base/format.js';
import { requireProgram } from '../../support/programs.js';
import { addNeighbours, uploadingConsole } from '../support.js';
import { simulatedPage } from './support.js';

const FLAGS = [
  ...['--disable-gpu', '--disable-quic', '--no-first-run', '--disable-sync'],
  ...['--disable-background-networking', '--disable-component-update'],
  // No look-up leaves the machine, and one foreign name leads to it, as in DNS rebinding.
  '--host-resolver-rules=MAP rebound.example 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
];
const MARKUP = '<img src=x onerror="document.title=1"><script>document.title=1</script>';

let browser: Browser | undefined;
afterAll(() => browser?.close());

async function newPage(context: TestContext, options = {}) {
  requireProgram(context, 'chromium');
  const executablePath = execSync('command -v chromium', { encoding: 'utf8' }).trim();
  browser ??= await chromium.launch({ executablePath, args: FLAGS });
  const page = await browser.newPage(options);
  onTestFinished(() => page.close());
  const [complaints, requests] = [[] as string[], [] as string[]];
  page.on('console', (message) => complaints.push(message.text()));
  page.on('pageerror', (error) => complaints.push(error.message));
  page.on('request', (request) => requests.push(request.url()));
  const shows = (selector: string) =>
    expect.poll(async () => (await page.locator(selector).allTextContents()).join('|'), { timeout: 30_000 });
  return { page, complaints, requests, shows };
}

function addLeaf(core, ip: string, userAgent: string, receivedBytes = 0) {
  const peer = core.addPeer({ send: () => true, close() {} }, { role: 'leaf', remote: { ip, port: 1 }, userAgent });
  peer.received.bytes = receivedBytes;
}

/** How many pixels of a chart have the colour of its "Kept off TCP" line. */
const greenPixels = (page) =>
  page.locator('#saving-chart canvas').evaluate((canvas) => {
    const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext('2d')!;
    copy.drawImage(canvas, 0, 0);
    const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((red, at) => at % 4 === 0 && data[at + 1] > red + 60 && data[at + 1] > data[at + 2]).length;
  });

it('follows the node by itself, with no error and nothing from another host', async (context) => {
  const { page, shows, complaints, requests } = await newPage(context);
  const { core, clock, url } = await simulatedPage();
  await page.goto(url);
  await shows('#verdict').toContain('No peers');
  await shows('#uploads').toContain('--share');
  expect(await greenPixels(page)).toBe(0);

  const mesh = addNeighbours(core);
  clock.advance(10_000);
  const muid = mesh.query();
  const size = mesh.hit(muid);
  clock.advance(500);
  mesh.claim(muid);
  mesh.hit(mesh.query('plain', false));
  for (let count = 0; count < 2; count++) mesh.hit(core.newMuid());
  clock.advanceTo(20_000);
  core.reachability.tcp = 'blocked';

  await shows('#verdict').toMatch(/Not reachable.*TCP port 6346.*firewall/);
  await shows('#tiles').toContain(`Kept off TCP${formatBytes(size)}`);
  await shows('#outcomes').toMatch(/Delivered by UDP25.0%.*Relayed by TCP25.0%.*Not OOB 1.*Dropped50.0%.*No route 2/);
  await shows('#saving-chart .u-legend').toContain(`Kept off TCP${formatBytes(size / 10)}/s`);
  await shows('#peers-chart .u-legend').toContain('Ultrapeers2');
  expect(await greenPixels(page)).toBeGreaterThan(50);

  await page.getByRole('button', { name: 'Last day' }).click();
  await shows('#saving-chart .u-legend').toContain(`Kept off TCP${formatBytes(size / 20)}/s`);
  expect(complaints).toEqual([]);
  expect(requests.filter((request) => !request.startsWith(url))).toEqual([]);
});

it('sorts and filters the peers, and keeps the order through an update', async (context) => {
  const { page, shows } = await newPage(context);
  const { core, url } = await simulatedPage();
  addLeaf(core, '192.0.2.100', 'alpha', 900);
  addLeaf(core, '192.0.2.9', 'beta', 2048);
  addLeaf(core, '192.0.2.20', 'gamma', 3 << 20);
  const agents = () => shows('#peers td:last-child');
  await page.goto(url);
  await agents().toBe('gamma|beta|alpha');
  const byAddress = page.locator('#peers').getByRole('button', { name: 'Address' });
  await byAddress.click();
  await agents().toBe('beta|gamma|alpha');
  await byAddress.press('Enter');
  addLeaf(core, '192.0.2.50', 'delta');
  await agents().toBe('alpha|delta|gamma|beta');
  await page.getByRole('searchbox').fill('TA');
  await agents().toBe('delta|beta');

  await page.getByRole('searchbox').clear();
  for (let host = 1; host <= 20; host++) addLeaf(core, `198.51.100.${host}`, 'many');
  await page.getByRole('button', { name: 'Show all 24' }).click();
  expect(await page.locator('#peers tbody tr').count()).toBe(24);
});

it("shows a stranger's markup as text, and the browser refuses to parse any", async (context) => {
  const { page, shows, complaints } = await newPage(context);
  const { core, url } = await simulatedPage();
  addLeaf(core, '192.0.2.1', `${MARKUP}\u202e`);
  core.problems.raise({ kind: 'connectFailed', what: `${MARKUP} is down.`, remedy: 'Start it.' });
  await page.goto(url);
  await shows('#verdict').toMatch(/^\s*Needs attention/);
  await shows('#problems li').toBe(`${MARKUP} is down. Start it.`);
  await shows('#peers td:last-child').toBe(`${MARKUP}\\u202e`);
  expect([await page.locator('main :is(img, script)').count(), complaints]).toEqual([0, []]);
  await expect(page.locator('main').evaluate((main, markup) => (main.innerHTML = markup), MARKUP)).rejects.toThrow(
    'TrustedHTML',
  );
});

it("lists a real node's upload and queue", async (context) => {
  const { page, shows } = await newPage(context);
  const { node } = await uploadingConsole({ metricsPort: 0 });
  await page.goto(`http://127.0.0.1:${node.metricsPort}/`);
  await shows('#uploads td').toMatch(/^music\/a\\x1b\[2J\.ogg\|1\.0 MiB\|.*\|127\.0\.0\.1\|x/);
  await shows('#sharing-summary').toContain('1 of 1 slots in use · 1 queued');
});

it('shows how far the hashing has come, and uploads on a chart of their own', async (context) => {
  const { page, shows } = await newPage(context);
  const { node } = await uploadingConsole({ metricsPort: 0 });
  await page.route('**/data.json*', async (route) => {
    const json = await (await route.fetch()).json();
    Object.assign(json.sharing, {
      filesToHash: 2,
      bytesToHash: 3072,
      scan: { state: 'hashing', bytesHashed: 1024, bytesToHash: 4096 },
    });
    await route.fulfill({ json });
  });
  await page.goto(`http://127.0.0.1:${node.metricsPort}/`);
  await shows('#hashing').toContain('25.0% done, 3.0 KiB in 2 files to go');
  await shows('#uploads-chart .u-legend').toContain('Sent');
  await shows('#traffic-chart .u-legend').not.toMatch(/Sent|Upload/);
});

it('fits a phone, and is dark on a dark screen', async (context) => {
  const { page, shows } = await newPage(context, { viewport: { width: 320, height: 640 }, isMobile: true });
  const { core, url } = await simulatedPage();
  addLeaf(core, '2001:db8:aaaa:bbbb:cccc:dddd:eeee:ffff', 'W'.repeat(100));
  await page.goto(url);
  await shows('#peers').toContain('WWW');
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(320);
  const rightEdges = await page
    .locator('#peers td')
    .evaluateAll((cells) => cells.map((cell) => cell.getBoundingClientRect().left + cell.scrollWidth));
  expect(Math.max(...rightEdges), 'no value is cut off').toBeLessThan(320);
  const brightness = async (property: string) =>
    Number((await page.evaluate<string>(`getComputedStyle(document.body).${property}`)).match(/\d+/)![0]);
  expect(await brightness('backgroundColor')).toBeGreaterThan(await brightness('color'));
  await page.emulateMedia({ colorScheme: 'dark' });
  expect(await brightness('backgroundColor')).toBeLessThan(await brightness('color'));
});

it('says when the node stops answering, and recovers with it', async (context) => {
  const { page, shows } = await newPage(context);
  const { url, server, reopen } = await simulatedPage();
  await page.goto(url);
  await shows('#verdict').toContain('No peers');
  server.close();
  await shows('#offline').toContain('The node does not answer. These figures are from');
  await reopen();
  await shows('#offline').toBe('');
});

it('is refused to a site whose name was pointed at this machine', async (context) => {
  const { page } = await newPage(context);
  const { url } = await simulatedPage();
  expect((await page.goto(url.replace('127.0.0.1', 'rebound.example')))!.status()).toBe(403);
});
