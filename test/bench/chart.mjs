import { median } from './measure.mjs';

const BARS = {
  restore: 'Rewind',
  'Postgres 18 clone restore': 'Postgres 18’s clone',
  floor: 'A plain restart',
  'stop and tar: restore': 'Stop and tar',
  'template restore': 'Template database',
  'Testcontainers restore': 'Testcontainers',
  pg_restore: 'pg_restore -j2',
};

/** An SVG of the ways to restore, for one scenario. */
export function chart({ scenario, values }) {
  const longest = Math.max(...Object.keys(BARS).map((name) => median(values[name])));
  const rows = Object.entries(BARS).map(([name, label], index) => {
    const ms = median(values[name]);
    const [y, width] = [48 + index * 30, Math.round((ms / longest) * 380)];
    return `  <text x="180" y="${y + 15}" text-anchor="end">${label}</text>
  <rect x="190" y="${y}" width="${width}" height="20" fill="${name === 'restore' ? '#0969da' : '#8c959f'}"/>
  <text x="${196 + width}" y="${y + 15}">${(ms / 1000).toFixed(2)} s</text>`;
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" width="640" height="270" font-family="sans-serif" font-size="14" fill="#1f2328">
  <rect width="640" height="270" fill="#fff"/>
  <text x="16" y="28" font-weight="bold">Until the first answered query: Postgres, ${scenario.data}, ${scenario.type}</text>
${rows.join('\n')}
</svg>
`;
}
