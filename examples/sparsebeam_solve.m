function solution = sparsebeam_solve(H, flags)
% Solve channels H(user, bs, antenna) with the sparsebeam command, which must be on the PATH.
%
%   solution = sparsebeam_solve(H, '--sinr-db 10 --noise-dbm -94');
%
% With four axes, H(draw, user, bs, antenna) gets one set of links for all its draws.
% The result is a struct. Without a design, its beamformers are empty and its reason says why.
    name = tempname();
    channel_file = [name '_channels.mat'];
    solution_file = [name '_solution.mat'];
    tidy = onCleanup(@() remove({channel_file, solution_file}));
    save(channel_file, 'H', '-v7');
    % The axes are named because MATLAB drops the last one when each BS has one antenna.
    layout = '--axes user,bs,antenna';
    if ndims(H) == 4
        layout = '--axes draw,user,bs,antenna --draw all';
    end
    [status, output] = system(sprintf( ...
        'sparsebeam solve "%s" %s --out "%s" %s 2>&1', ...
        channel_file, layout, solution_file, flags));
    if status > 1 || ~exist(solution_file, 'file')
        error('sparsebeam:failed', '%s', output);
    end
    solution = load(solution_file);
end

function remove(files)
    for n = 1:numel(files)
        if exist(files{n}, 'file')
            delete(files{n});
        end
    end
end
