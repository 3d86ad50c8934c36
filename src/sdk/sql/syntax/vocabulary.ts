export const words = (text: string): ReadonlySet<string> => new Set(text.split(/\s+/).filter(Boolean));

/** These compute from their arguments and the clock alone: none reads a table, a file or a setting by name. */
export const SCALAR_FUNCTIONS = words(`
  abs cbrt ceil ceiling degrees div exp floor gcd lcm ln log log10 mod pi pow power radians round scale sign sqrt
  trim_scale trunc width_bucket acos asin atan atan2 cos sin tan
  ascii bit_length btrim char_length character_length chr concat concat_ws format initcap is_normalized left length
  like_escape lower lpad ltrim normalize octet_length overlay position repeat replace reverse right rpad rtrim
  similar_to_escape split_part starts_with strpos substr substring to_hex translate upper
  regexp_count regexp_instr regexp_like regexp_match regexp_replace regexp_split_to_array regexp_substr
  convert_from convert_to decode encode md5 sha224 sha256 sha384 sha512
  age date date_bin date_part date_trunc extract isfinite justify_days justify_hours justify_interval make_date
  make_interval make_time make_timestamp make_timestamptz now overlaps timezone to_char to_date to_number to_timestamp
  array_append array_cat array_length array_lower array_position array_positions array_prepend array_remove
  array_replace array_to_string array_upper cardinality string_to_array num_nonnulls num_nulls
  array_to_json row_to_json to_json to_jsonb json_array_length json_build_array json_build_object json_extract_path
  json_extract_path_text json_typeof jsonb_array_length jsonb_build_array jsonb_build_object jsonb_extract_path
  jsonb_extract_path_text jsonb_pretty jsonb_set jsonb_strip_nulls jsonb_typeof
  daterange int4range int8range numrange tsrange tstzrange isempty family host masklen network set_masklen
`);

/** Aggregate and window functions. */
export const GROUP_FUNCTIONS = words(`
  any_value array_agg avg bit_and bit_or bool_and bool_or corr count covar_pop covar_samp every json_agg
  json_object_agg jsonb_agg jsonb_object_agg max min mode percentile_cont percentile_disc stddev stddev_pop
  stddev_samp string_agg sum var_pop var_samp variance
  cume_dist dense_rank first_value lag last_value lead nth_value ntile percent_rank rank row_number
`);

/** Functions that give rows, with the names of their columns. One without any has a column named after its alias. */
export const ROW_FUNCTIONS: ReadonlyMap<string, readonly string[]> = new Map(
  Object.entries({
    generate_series: [],
    generate_subscripts: [],
    json_array_elements: ['value'],
    json_array_elements_text: ['value'],
    json_each: ['key', 'value'],
    json_each_text: ['key', 'value'],
    json_object_keys: [],
    jsonb_array_elements: ['value'],
    jsonb_array_elements_text: ['value'],
    jsonb_each: ['key', 'value'],
    jsonb_each_text: ['key', 'value'],
    jsonb_object_keys: [],
    regexp_split_to_table: [],
    string_to_table: [],
    unnest: [],
  }),
);

/** No reg* type, since casting to one reads the system catalogs, and no table's row type, which shows its columns. */
export const TYPES = words(`
  bit bool bpchar bytea cidr date daterange float4 float8 inet int2 int4 int4range int8 int8range interval json jsonb
  macaddr numeric numrange text time timestamp timestamptz timetz tsrange tstzrange uuid varbit varchar
`);

export const OPERATORS = words(`
  = <> < <= > >= + - * / % ^ || & | # ~ << >> <<= >>= ~* !~ !~* ~~ ~~* !~~ !~~* ^@ @> <@ && -> ->> #> #>> #- ? ?| ?&
`);
