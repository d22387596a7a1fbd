import type { Chart } from './charts.js';

const WIDTH = 920;
const LINE = 22;
const MARGIN = 20;
/** Where the columns begin. The column of times is aligned to the right, so its number is where it ends. */
const [KIND, TIME, BAR] = [350, 570, 584];
const BAR_WIDTH = WIDTH - MARGIN - BAR;

/** The chart has a background of its own, so it is readable on any page, also where the query is not understood. */
const STYLE = `text{font-size:13px;font-family:system-ui,"Segoe UI",Helvetica,Arial,"DejaVu Sans",sans-serif;fill:#1f2328}
.title{font-size:15px;font-weight:bold}.soft{fill:#59636e}.page{fill:#ffffff;stroke:#d1d9e0}.track{fill:#f0f2f5}.critical{fill:#d9480f}.other{fill:#7d9bc1}
@media (prefers-color-scheme:dark){text{fill:#f0f6fc}.soft{fill:#9198a1}.page{fill:#0d1117;stroke:#3d444d}.track{fill:#1b212b}.critical{fill:#ff8a4c}.other{fill:#5b7ca6}}`;

export function chartsAsSvg(charts: readonly Chart[]): string {
  const parts: string[] = [];
  let y = MARGIN;
  const write = (x: number, text: string, attributes = ''): void =>
    void parts.push(`<text x="${x}" y="${y}"${attributes}>${escape(text)}</text>`);
  const draw = (name: string, from: number, to: number): void => {
    const [x, width] = [BAR + from * BAR_WIDTH, Math.max(2, (to - from) * BAR_WIDTH)];
    parts.push(
      `<rect class="${name}" x="${x.toFixed(1)}" y="${y - 12}" width="${width.toFixed(1)}" height="15" rx="2"/>`,
    );
  };

  for (const { title, groups } of charts.length > 0
    ? charts
    : [{ title: 'Nothing was recorded.', groups: [] }]) {
    y += parts.length > 0 ? 40 : 13;
    write(MARGIN, title, ' class="title"');
    for (const { heading, rows } of groups) {
      y += LINE + 4;
      write(MARGIN, heading, ' class="soft" font-style="italic"');
      for (const { name, kind, time, from, to, isCritical } of rows) {
        y += LINE;
        write(MARGIN + 12, name);
        write(KIND, kind, ' class="soft"');
        write(TIME, time, ' text-anchor="end"');
        draw('track', 0, 1);
        draw(isCritical ? 'critical' : 'other', from, to);
      }
    }
  }
  const height = Math.ceil(y + MARGIN);
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img">`,
    `<title>${escape(charts.map(({ title }) => title).join('. '))}</title>`,
    `<style>${STYLE}</style>`,
    `<rect class="page" x="0.5" y="0.5" width="${WIDTH - 1}" height="${height - 1}" rx="6"/>`,
    ...parts,
    '</svg>',
  ].join('\n');
}

/** XML has no way to write half a surrogate pair, or the last two code units. */
function escape(text: string): string {
  return text
    .replace(/[\p{Cs}\ufffe\uffff]/gu, '\ufffd')
    .replace(/[<>&"']/g, (special) => `&#${special.charCodeAt(0)};`);
}
