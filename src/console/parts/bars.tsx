export interface Bar {
  readonly label: string;
  /** One for each series, stacked. */
  readonly values: readonly number[];
}

const sum = (values: readonly number[]) => values.reduce((a, b) => a + b, 0);

export function Bars({
  bars,
  series,
}: {
  bars: readonly Bar[];
  series: readonly (readonly [name: string, tone: string])[];
}) {
  const highest = Math.max(1, ...bars.map(({ values }) => sum(values)));
  const totals = series.map(
    ([name], at) => `${sum(bars.map(({ values }) => values[at] ?? 0)).toLocaleString()} ${name}`,
  );
  const height = (value: number) => (value > 0 ? Math.max(1.5, (value / highest) * 97) : 0);
  return (
    <figure className="chart">
      <figcaption className="row">
        {series.map(([name, tone], at) => (
          <span key={name} className={`key ${tone}`}>
            {totals[at]}
          </span>
        ))}
        <span className="muted end">
          highest: {Math.max(...bars.map(({ values }) => sum(values))).toLocaleString()}
        </span>
      </figcaption>
      <svg role="img" aria-label={totals.join(', ')} viewBox={`0 0 ${bars.length * 10} 100`} preserveAspectRatio="none">
        {bars.flatMap(({ label, values }, place) =>
          series.map(([name, tone], at) => (
            <rect
              key={`${label} ${name}`}
              className={tone}
              x={place * 10 + 1}
              width={8}
              y={100 - sum(values.slice(0, at + 1).map(height))}
              height={height(values[at] ?? 0)}
            >
              <title>{`${label}: ${values[at]} ${name}`}</title>
            </rect>
          )),
        )}
      </svg>
      <div className="row spread muted">
        <span>{bars[0]?.label}</span>
        <span>{bars.at(-1)?.label}</span>
      </div>
    </figure>
  );
}
