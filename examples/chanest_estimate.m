function result = chanest_estimate(url, pilots, layout, varargin)
%CHANEST_ESTIMATE Estimate a channel with the chanest service.
%   RESULT = CHANEST_ESTIMATE(URL, PILOTS, LAYOUT, NAME, VALUE, ...) sends PILOTS, antennas by pilots, with the
%   struct LAYOUT and any further fields of the request. RESULT has the fields of the reply: arrays have a row
%   for each antenna, amplitudes and frequency_response are complex, and a missing number is NaN.
%
%   The key comes from the environment variable CHANEST_API_KEY. A refusal is raised as chanest:<code>, with the
%   service's message. Needs curl. Tested in Octave on Linux; MATLAB itself was not tried.

if mod(numel(varargin), 2)
    error('chanest:invalid_request', 'Fields must come as pairs of a name and a value.');
end
if ~isnumeric(pilots) || ~ismatrix(pilots)
    error('chanest:invalid_request', 'pilots must be a numeric matrix, antennas by pilots.');
end
if iscolumn(pilots)
    pilots = pilots.';  % One pilot on each of many antennas could not be estimated, so this is one antenna.
end
request = struct('pilots', pilots);
request.layout = layout;
for k = 1:2:numel(varargin)
    request.(char(varargin{k})) = varargin{k + 1};
end

[text, status] = post([regexprep(char(url), '/+$', '') '/estimate'], to_json(request));
try
    result = jsondecode(text);
catch
    result = [];
end
if isfield(result, 'error') && isfield(result.error, 'code')
    error(['chanest:' result.error.code], '%s', result.error.message);
elseif ~isfield(result, 'toa_s')
    error('chanest:bad_reply', 'HTTP %s: %s', status, text(1:min(end, 200)));
end

antennas = numel(result.num_paths);
result.toa_s = by_antenna(result.toa_s, antennas);
result.crb = structfun(@(value) by_antenna(value, antennas), result.crb, 'UniformOutput', false);
for name = {'amplitudes', 'frequency_response'}
    parts = result.(name{1});
    result.(name{1}) = complex(by_antenna(parts.re, antennas), by_antenna(parts.im, antennas));
end
result.subcarriers = reshape(result.subcarriers, 1, []);
if isempty(result.warnings)
    result.warnings = struct('code', {}, 'message', {});
end
end

function matrix = by_antenna(value, antennas)
% jsondecode makes a cell array of empty rows.
if iscell(value) || isempty(value)
    matrix = zeros(antennas, 0);
else
    matrix = reshape(value, antennas, []);
end
end

function text = to_json(value)
% Octave's jsonencode drops imaginary parts and writes tiny numbers as 0, so it is trusted with text alone.
if isstruct(value) && isscalar(value)
    members = cellfun(@(name) member(name, value.(name)), fieldnames(value).', 'UniformOutput', false);
    text = ['{' strjoin(members, ',') '}'];
elseif isstruct(value)
    text = to_json(num2cell(value));
elseif iscell(value)
    text = ['[' strjoin(cellfun(@to_json, value(:).', 'UniformOutput', false), ',') ']'];
elseif ~isnumeric(value)
    text = jsonencode(value);
elseif isempty(value)
    text = '[]';
elseif ~isreal(value)
    text = complex_json(value);
elseif isscalar(value)
    text = numbers(value);
elseif isvector(value)
    text = ['[' numbers(value) ']'];
else
    text = to_json(num2cell(value, 2));
end
end

function text = member(name, value)
% Sent bare, real pilots would be refused, and two real reference symbols taken for one complex number.
if any(strcmp(name, {'pilots', 'reference', 'calibration'})) && isnumeric(value) && ~isempty(value)
    text = [jsonencode(name) ':' complex_json(value)];
else
    text = [jsonencode(name) ':' to_json(value)];
end
end

function text = complex_json(value)
text = ['{"re":' to_json(real(value)) ',"im":' to_json(imag(value)) '}'];
end

function text = numbers(values)
if isinteger(values)
    text = sprintf('%d,', values);
else
    text = sprintf('%.17g,', full(double(values)));
end
text = regexprep(text(1:end - 1), '-?Inf|NaN|NA', 'null');
end

function [text, status] = post(url, body)
% Octave's webwrite cannot post raw JSON. The URL and the key go in a private file, where no shell reads them
% and no other user sees them.
folder = tempname();
if ispc
    failed = ~mkdir(folder);
else
    failed = system(['mkdir -m 700 ' for_shell(folder)]);
end
if failed
    error('chanest:temporary_file', 'Cannot create %s.', folder);
end
cleanup = onCleanup(@() remove(folder));
request = fullfile(folder, 'request.json');
reply = fullfile(folder, 'reply.json');
config = fullfile(folder, 'curl.txt');

settings = [setting('url', url), setting('data-binary', ['@' request]), setting('output', reply), ...
            setting('header', 'Content-Type: application/json'), setting('noproxy', '*'), ...
            setting('write-out', '%{http_code}'), setting('retry', '3'), setting('max-time', '300')];
key = strtrim(getenv('CHANEST_API_KEY'));
if ~isempty(key)
    settings = [settings, setting('header', ['Authorization: Bearer ' key])];
end
write(request, body);
write(config, settings);
[failed, status] = system(['curl -q --silent --show-error --globoff --config ' for_shell(config) ' 2>&1']);
if failed
    error('chanest:connection_failed', 'Cannot reach %s: %s', url, strtrim(regexprep(status, '\d{3}\s*$', '')));
end
text = '';
if exist(reply, 'file')
    text = fileread(reply);
end
end

function line = setting(name, value)
value = strrep(strrep(strrep(value, '\', '\\'), '"', '\"'), char(10), '\n');
line = sprintf('%s = "%s"\n', name, value);
end

function text = for_shell(path)
if ispc
    text = ['"' path '"'];
else
    text = ['''' strrep(path, '''', '''\''''') ''''];
end
end

function write(path, text)
file = fopen(path, 'w');
fwrite(file, unicode2native(text, 'UTF-8'));
fclose(file);
end

function remove(folder)
for name = {'request.json', 'reply.json', 'curl.txt'}
    if exist(fullfile(folder, name{1}), 'file')
        delete(fullfile(folder, name{1}));
    end
end
rmdir(folder);
end
