function result = chanest_estimate(url, received, layout, varargin)
%CHANEST_ESTIMATE Estimate a channel with the chanest service.
%   RESULT = CHANEST_ESTIMATE(URL, PILOTS, LAYOUT, NAME, VALUE, ...) sends PILOTS, antennas by pilots, with the
%   struct LAYOUT and any further fields of the request. RESULT has the fields of the reply: arrays have a row
%   for each antenna, amplitudes and frequency_response are complex, and a missing number is NaN.
%
%   RESULT = CHANEST_ESTIMATE(URL, GRID, 'signal', SIGNAL, NAME, VALUE, ...) sends a slot, with the struct SIGNAL.
%   Its arrays are in MATLAB's order, but numbers of symbols, blocks and ports still count from 0:
%
%       GRID                             subcarriers x symbols x antennas
%       SIGNAL.reference, equalised      subcarriers x symbols x ports
%       data, equalised_variance         subcarriers x symbols x ports
%       calibration                      subcarriers x antennas, or one vector for all
%       frequency_response, candidate    subcarriers x symbols x antennas x ports
%       error_variance                   symbols x antennas x ports
%       amplitudes, crb.amplitude_std    paths x antennas x ports
%       toa_s, crb.toa_std_s             paths x ports
%       snr_db                           antennas x ports
%       sinr_db                          blocks x ports
%       common_phase_rad                 symbols x ports
%       noise_covariance                 antennas x antennas x blocks
%       noise_variance                   antennas x 1
%       a number for each port           1 x ports
%
%   The key comes from the environment variable CHANEST_API_KEY. A refusal is raised as chanest:<code>, with the
%   service's message. Needs curl. Tested in Octave on Linux; MATLAB itself was not tried.

% Some layouts and signals share a name, so only the word 'signal' marks a slot.
if isstruct(layout) || ~any(cellfun(@(name) isequal(name, 'signal'), [{layout}, varargin(2:2:end)]))
    result = estimate_frame(url, received, named_fields([{'layout', layout}, varargin]));
else
    result = estimate_slot(url, received, named_fields([{layout}, varargin]));
end
end

function fields = named_fields(pairs)
if mod(numel(pairs), 2)
    error('chanest:invalid_request', ['Fields must come as pairs of a name and a value. ' ...
          'A slot is sent as chanest_estimate(url, grid, ''signal'', signal, ...).']);
end
fields = struct();
for k = 1:2:numel(pairs)
    fields.(char(pairs{k})) = pairs{k + 1};
end
end

function result = estimate_frame(url, pilots, request)
if ~isnumeric(pilots) || ~ismatrix(pilots)
    error('chanest:invalid_request', ['pilots must be a numeric matrix, antennas by pilots. ' ...
          'A slot is sent as chanest_estimate(url, grid, ''signal'', signal, ...).']);
end
if iscolumn(pilots)
    pilots = pilots.';  % One pilot on each of many antennas could not be estimated, so this is one antenna.
end
request.pilots = pilots;
result = call(url, '/estimate', request);

antennas = numel(result.num_paths);
result.toa_s = by_antenna(result.toa_s, antennas);
result.crb.toa_std_s = by_antenna(result.crb.toa_std_s, antennas);
result.crb.amplitude_std = by_antenna(result.crb.amplitude_std, antennas);
result = with_directions(result, @(value) by_antenna(value, antennas));
for name = {'amplitudes', 'frequency_response'}
    parts = result.(name{1});
    result.(name{1}) = complex(by_antenna(parts.re, antennas), by_antenna(parts.im, antennas));
end
result.subcarriers = reshape(result.subcarriers, 1, []);
end

function result = estimate_slot(url, grid, request)
request.grid = reversed('grid', grid, 3);
if isfield(request.signal, 'reference')
    request.signal.reference = reversed('signal.reference', request.signal.reference, 3);
end
if isfield(request, 'calibration') && ~isempty(request.calibration)
    if isvector(request.calibration)
        request.calibration = request.calibration(:);
    end
    request.calibration = reversed('calibration', request.calibration, 2);
end
if isfield(request, 'data') && ~isempty(request.data)
    request.data = reversed('data', request.data, 3);
end
if isfield(request, 'candidate') && ~isempty(request.candidate)
    % The service has the antennas before the ports, which reversing alone would not give.
    swapped = permute(request.candidate, [1 2 4 3 5:ndims(request.candidate)]);
    request.candidate = reversed('candidate', swapped, 4);
end
result = call(url, '/estimate/slot', request);

[subcarriers, grid_symbols, antennas] = size(grid);
ports = numel(result.num_paths);
paths = max(result.num_paths);
symbols = numel(result.symbols);
result.frequency_response = arranged(result.frequency_response, [antennas, ports, symbols, subcarriers], [4 3 1 2]);
result.error_variance = arranged(result.error_variance, [antennas, ports, symbols], [3 1 2]);
result.amplitudes = arranged(result.amplitudes, [antennas, ports, paths], [3 1 2]);
result.crb.amplitude_std = arranged(result.crb.amplitude_std, [antennas, ports, paths], [3 1 2]);
result.toa_s = arranged(result.toa_s, [ports, paths], [2 1]);
result.crb.toa_std_s = arranged(result.crb.toa_std_s, [ports, paths], [2 1]);
result = with_directions(result, @(value) arranged(value, [ports, paths], [2 1]));
result.snr_db = arranged(result.snr_db, [antennas, ports], [1 2]);
result.noise_variance = arranged(result.noise_variance, [antennas, 1], [1 2]);
result.delay_resolution_s = arranged(result.delay_resolution_s, [1, 1], [1 2]);
% Each stays [] unless it was asked for, and an older service lacks some.
blocks = ceil(subcarriers / 12);
optional = {'equalised',          [ports, grid_symbols, subcarriers], [3 2 1]
            'equalised_variance', [ports, grid_symbols, subcarriers], [3 2 1]
            'sinr_db',            [ports, blocks],                    [2 1]
            'common_phase_rad',   [ports, symbols],                   [2 1]
            'noise_covariance',   [blocks, antennas, antennas],       [2 3 1]};
for row = optional.'
    [name, sizes, order] = row{:};
    if isfield(result, name) && ~isempty(result.(name))
        result.(name) = arranged(result.(name), sizes, order);
    end
end
% What is still a column is a list, such as a number for each port.
for name = setdiff(fieldnames(result), [{'frequency_response', 'error_variance', 'amplitudes', 'toa_s', 'snr_db', ...
                                         'noise_variance', 'azimuth_rad', 'elevation_rad'}, optional(:, 1).']).'
    if isnumeric(result.(name{1})) && iscolumn(result.(name{1}))
        result.(name{1}) = result.(name{1}).';
    end
end
end

function result = with_directions(result, shaped)
% They stay [] without an array, and the elevations without its height.
for angle = {'azimuth', 'elevation'}
    [name, bound] = deal([angle{1} '_rad'], [angle{1} '_std_rad']);
    if isfield(result, name) && ~isempty(result.(name))
        result.(name) = shaped(result.(name));
        result.crb.(bound) = shaped(result.crb.(bound));
    end
end
end

function result = call(url, route, request)
[text, status] = post([regexprep(char(url), '/+$', '') route], to_json(request));
try
    result = jsondecode(text);
catch
    result = [];
end
if isfield(result, 'error') && isfield(result.error, 'code')
    message = result.error.message;
    if isfield(request, 'grid') && ~isempty(regexp(message, '\[(antennas|ports)\]\[', 'once'))
        message = [message ' (chanest_estimate reverses the axes: give it subcarriers x symbols x antennas.)'];
    end
    error(['chanest:' result.error.code], '%s', message);
elseif ~isfield(result, 'toa_s')
    error('chanest:bad_reply', 'HTTP %s: %s', status, text(1:min(end, 200)));
end
if isempty(result.warnings)
    result.warnings = struct('code', {}, 'message', {});
end
end

function binary = reversed(name, array, dimensions)
% MATLAB's memory, read in C order, is the array with its axes reversed. Always complex, whatever it holds.
if ~(isnumeric(array) || islogical(array)) || isempty(array) || ndims(array) > dimensions
    error('chanest:invalid_request', '%s must be a numeric array of up to %d dimensions, subcarriers first.', ...
          name, dimensions);
end
values = full(double(array(:).'));
bytes = typecast(reshape([real(values); imag(values)], 1, []), 'uint8');
binary = struct('dtype', '<c16', 'shape', arrayfun(@(k) size(array, k), dimensions:-1:1), ...
                'data', matlab.net.base64encode(bytes));
end

function array = arranged(value, sizes, order)
% SIZES are the service's. jsondecode drops axes of length 1, and makes [] of null and cells of empty rows.
if isstruct(value)
    array = complex(arranged(value.re, sizes, order), arranged(value.im, sizes, order));
elseif isempty(value) || any(sizes == 0)
    array = NaN(sizes(order));
else
    array = permute(reshape(value, sizes), order);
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
curl = 'curl';
if isunix
    % MATLAB puts its own libcurl on these paths, with which the system's curl may not start.
    curl = 'env -u LD_LIBRARY_PATH -u LD_PRELOAD -u DYLD_LIBRARY_PATH curl';
end
[failed, status] = system([curl ' -q --silent --show-error --globoff --config ' for_shell(config) ' 2>&1']);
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
