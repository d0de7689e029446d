// The results as bars, for the README. It has no background, and only colours that can be read on both white
// and black, because a page's theme need not be the one that a media query would report.
import type { Metric } from '../harness/model.js';
import type { CaseResult, TrialResult } from './results.js';
import { show } from './units.js';

/** The cases of each panel. All stand on a linear scale from zero. */
const PANELS = [
  { title: 'Round trip, 200 a second', cases: ['paced-200-shm', 'paced-200-udp', 'paced-200-caller'] },
  { title: 'Round trip, back to back', cases: ['rtt-spin', 'rtt-loop'] },
  { title: 'One host, 32 B', cases: ['shm-32b'] },
  { title: 'One host, 1 MiB', cases: ['shm-1m', 'shm-1m-into', 'shm-1m-loans'] },
  { title: 'UDP, 32 B', cases: ['udp-32b'] },
  { title: 'UDP at MTU 1500, 1 MiB', cases: ['link-1m'] },
];

const [INK, WEFT, PEER] = ['#757d87', '#2f81f7', '#8c959f'];
const [PANEL_WIDTH, LABEL_WIDTH, BAR_WIDTH, ROW, HEADING, GAP] = [450, 185, 180, 22, 28, 18];

interface Panel {
  title: string;
  metric: Metric;
  bars: TrialResult[];
}

const escape = (text: string): string => text.replace(/[<>&]/g, (sign) => `&#${sign.charCodeAt(0)};`);

function panelsOf(results: CaseResult[]): Panel[] {
  return PANELS.flatMap(({ title, cases }) => {
    const found = results.filter(({ name }) => cases.includes(name));
    if (found.length === 0) return [];
    const trials = new Map(found.flatMap((result) => result.trials).map((trial) => [trial.id, trial]));
    const bars = [...trials.values()].sort((a, b) => Number(a.peer) - Number(b.peer));
    return { title, metric: found[0].metric, bars };
  });
}

function draw({ title, metric, bars }: Panel, left: number, top: number): string[] {
  const longest = Math.max(...bars.map(({ max = 0 }) => max));
  const x = (value = 0): number => Math.round(left + LABEL_WIDTH + (value / longest) * BAR_WIDTH);
  const hint = metric === 'rate' ? 'samples a second; more is better' : 'p50; less is better';
  const rows = bars.flatMap(({ label, peer, median, min, max, failed }, index) => {
    const y = top + HEADING + index * ROW;
    const style = peer ? '' : ` fill="${WEFT}" font-weight="600"`;
    const name = `<text x="${left + LABEL_WIDTH - 8}" y="${y + 12}" text-anchor="end"${style}>${escape(label)}</text>`;
    const value = median[metric];
    if (value === undefined)
      return [name, `<text x="${left + LABEL_WIDTH}" y="${y + 12}">${failed ? 'failed' : 'absent'}</text>`];
    return [
      name,
      `<rect x="${x()}" y="${y}" width="${Math.max(2, x(value) - x())}" height="15" rx="2" fill="${peer ? PEER : WEFT}"${peer ? ' opacity="0.6"' : ''}/>`,
      `<path d="M${x(min)} ${y + 7.5}H${x(max)}" stroke="${INK}" stroke-width="1.5"/>`,
      `<text x="${x(max) + 7}" y="${y + 12}"${style}>${show(metric, value)}</text>`,
    ];
  });
  const heading = `<tspan font-size="14" font-weight="600">${title}</tspan><tspan dx="8">${hint}</tspan>`;
  return [`<text x="${left}" y="${top + 15}">${heading}</text>`, ...rows];
}

/** `undefined` if none of the chart's cases ran. */
export function chart(results: CaseResult[], caption: string): string | undefined {
  const panels = panelsOf(results);
  if (panels.length === 0) return undefined;
  const shapes: string[] = [];
  let top = 4;
  for (let index = 0; index < panels.length; index += 2) {
    const pair = panels.slice(index, index + 2);
    shapes.push(...pair.flatMap((panel, column) => draw(panel, 4 + column * PANEL_WIDTH, top)));
    top += HEADING + ROW * Math.max(...pair.map(({ bars }) => bars.length)) + GAP;
  }
  const [width, height] = [2 * PANEL_WIDTH, top + 16];
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" role="img" font-family="Helvetica, Arial, sans-serif" font-size="12" fill="${INK}">`,
    '<title>Throughput and round trip of Weft and its peers</title>',
    ...shapes,
    `<text x="4" y="${top + 8}" font-size="11">${escape(caption)}</text>`,
    '</svg>\n',
  ].join('\n');
}
