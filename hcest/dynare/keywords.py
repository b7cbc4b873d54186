"""Dynare's statements and options, by what hcest does with each.

The tables cover the reference manual of Dynare 7.2, and the words that only the grammars of
versions 4 to 6 have. The statements that hcest follows are listed in `reader`.
"""


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# Statements.

# These leave the first-order solution and the posterior alone, apart from the options that
# CARRIED_OPTIONS lists and the parameters that SET_ESTIMATED_PARAMETERS may move.
SKIPPED_COMMANDS = _words("""
    check resid model_diagnostics model_info periods dsample model_local_variable
    external_function print_bytecode_dynamic_model print_bytecode_static_model compilation_setup
    write_latex_original_model write_latex_dynamic_model write_latex_static_model
    write_latex_steady_state_model write_latex_definitions write_latex_parameter_table
    write_latex_prior_table collect_latex_files save_params_and_steady_state rplot dynatype dynasave
    simul perfect_foresight_setup perfect_foresight_solver extended_path initval_file histval_file
    perfect_foresight_with_expectation_errors_setup perfect_foresight_with_expectation_errors_solver
    database forecast plot_conditional_forecast det_cond_forecast
    calib_smoother smoother2histval shock_decomposition realtime_shock_decomposition
    plot_shock_decomposition initial_condition_decomposition squeeze_shock_decomposition
    model_comparison identification dynare_sensitivity sensitivity prior_function posterior_function
    bvar_density bvar_forecast bvar_irf planner_objective evaluate_planner_objective osr_params
    varexobs generate_trace_plots occbin_graph occbin_write_regimes
""")

SKIPPED_BLOCKS = _words("""
    histval mshocks shock_paths perfect_foresight_controlled_paths init2shocks epilogue
    optim_weights osr_params_bounds generate_irfs matched_moments matched_irfs matched_irfs_weights
""")

# These may leave the estimated parameters at other values than the calibration.
SET_ESTIMATED_PARAMETERS = _words("""
    estimation method_of_moments identification dynare_sensitivity calib_smoother
    conditional_forecast
""")

OCCASIONALLY_BINDING = (
    "hcest has no occasionally binding constraints. Keep the equations of one regime"
)
HETEROGENEITY = "hcest has no models with heterogeneous agents"
NORMAL_SHOCKS = "hcest's shocks are normal, and have no skewness"
_VAR_EXPECTATIONS = "hcest has no VAR-based expectations and no PAC equations"

# These change the model itself, or belong to another kind of model.
REFUSED = {
    **dict.fromkeys(
        _words("ramsey_model ramsey_policy ramsey_constraints discretionary_policy"),
        "hcest does not derive optimal policy. Write the policy's equations in the model",
    ),
    **dict.fromkeys(_words("occbin_constraints occbin_setup occbin_solver"), OCCASIONALLY_BINDING),
    **dict.fromkeys(
        _words("""
            var_model var_estimation var_expectation_model trend_component_model pac_model
            pac_target_info
        """),
        _VAR_EXPECTATIONS,
    ),
    **dict.fromkeys(
        _words("""
            markov_switching svar sbvar svar_identification svar_global_identification_check
            ms_estimation ms_simulation ms_compute_mdd ms_compute_probabilities ms_irf ms_forecast
            ms_variance_decomposition
        """),
        "hcest has no structural or Markov-switching VARs",
    ),
    **dict.fromkeys(
        _words("""
            heterogeneity_dimension heterogeneity_load_steady_state
            heterogeneity_compute_steady_state heterogeneity_solve heterogeneity_simulate
        """),
        HETEROGENEITY,
    ),
    **dict.fromkeys(
        _words("model_remove model_replace var_remove change_type"),
        "hcest does not edit a model after it is declared. Use @#if around the parts that differ",
    ),
}

REFUSED_OPERATORS = {
    "adl": "write its sum of lags out",
    "sum": HETEROGENEITY,
    **dict.fromkeys(
        _words("var_expectation pac_expectation pac_target_nonstationary"), _VAR_EXPECTATIONS
    ),
}

# These change only what an estimation finds, so the model can still be solved.
REFUSED_BLOCKS_OF_ESTIMATION = {
    "filter_initial_state": "hcest's filter starts from the steady state",
    "deterministic_trends": "state the trends in observation_trends",
    "irf_calibration": "hcest's priors cannot restrict impulse responses",
    "moment_calibration": "hcest's priors cannot restrict moments",
}
REFUSED_COMMANDS_OF_ESTIMATION = dict.fromkeys(
    _words("method_of_moments gmm_estimation smm_estimation"),
    "hcest estimates by the likelihood only",
)

# Options of `estimation` and `stoch_simul`.

REFUSED_OPTIONS_OF_ESTIMATION = {
    "dsge_var": "hcest has no DSGE-VAR",
    "endogenous_prior": "hcest has no priors formed from the data's moments",
    "conditional_likelihood": "hcest evaluates the exact likelihood",
    "estimate_initial_states_endogenous_prior": "hcest does not estimate the first state",
}
REFUSED_OPTIONS = {"partial_information": "hcest's agents know the whole state"}

USED_OPTIONS_OF_ESTIMATION = _words("""
    datafile xls_sheet xls_range first_obs last_obs nobs presample prefilter loglinear logdata
    lik_init diffuse_filter kalman_algo order prior_trunc mode_file heteroskedastic_filter
""")
OPTIONS_OF_DATA = _words("file series first_obs last_obs nobs xls_sheet xls_range")

# These are not followed, and a warning says why.
UNUSED_OPTIONS = {
    "qz_criterium": "roots up to 1.000001 count as stable",
    "noconstant": "Dynare, too, keeps the steady state in the measurement equation. To take the "
    "means out, use prefilter",
}

_OUTPUT = """
    ar bandpass_filter bayesian_irf conditional_variance_decomposition conf_sig
    consider_all_endogenous consider_all_endogenous_and_auxiliary consider_only_observed
    contemporaneous_correlation dirname dr_display_tol filter_covariance filter_decomposition
    filter_step_ahead filtered_theoretical_moments_grid filtered_vars forecast frequentist_smoother
    graph graph_format hp_filter hp_ngrid irf irf_in_percent irf_plot_threshold irf_shocks
    moments_varendo no_posterior_kernel_density nocorr nodecomposition nodisplay nofunctions nograph
    nomodelsummary nomoments noprint one_sided_hp_filter plot_priors posterior_graph
    posterior_nograph print relative_irf selected_variables_only smoothed_state_uncertainty smoother
    smoother_redux spectral_density tex updated_covariance
"""
_SIMULATIONS = """
    analytical_girf diagonal_only drop emas_drop emas_girf emas_max_iter emas_tolf periods pruning
    replic simul simul_algo simul_replic simul_seed stderr_multiples
"""
_MODE_SEARCH = """
    additional_optimizer_steps analytic_derivation analytic_derivation_mode cova_compute huge_number
    mode_check mode_check_neighbourhood_size mode_check_number_of_points mode_check_symmetric_plots
    mode_compute optim silent_optimizer use_penalized_objective_for_hessian
"""
_SAMPLERS = """
    brooks_gelman_plotrows geweke_interval load_mh_file load_results_after_load_mh
    mcmc_jumping_covariance mh_conf_sig mh_drop mh_init_scale mh_init_scale_factor
    mh_initialize_from_previous_mcmc mh_initialize_from_previous_mcmc_directory
    mh_initialize_from_previous_mcmc_prior mh_initialize_from_previous_mcmc_record mh_jscale mh_mode
    mh_nblcks mh_nblocks mh_posterior_mode_estimation mh_recover mh_replic mh_tune_guess
    mh_tune_jscale nodiagnostic posterior_max_subsample_draws posterior_sampler_options
    posterior_sampling_method proposal_distribution raftery_lewis_diagnostics raftery_lewis_qrs
    sub_draws taper_steps use_pct
"""
_ALGORITHMS = """
    aim_solver diffuse_kalman_tol dr dr_algo dr_cycle_reduction_maxiter dr_cycle_reduction_tol
    dr_logarithmic_reduction_maxiter dr_logarithmic_reduction_tol fast_kalman_filter k_order_solver
    kalman_filter_mex kalman_tol keep_kalman_algo_if_singularity_is_detected lik_algo linear
    lyapunov lyapunov_complex_threshold lyapunov_doubling_tol lyapunov_fixed_point_tol
    lyapunov_square_root_solver_tol maxit no_init_estimation_check_first_obs qz_zero_threshold
    rescale_prediction_error_covariance riccati_tol schur_vec_tol solve_algo sylvester
    sylvester_fixed_point_tol use_univariate_filters_if_singularity_is_detected
    use_univariate_smoother_if_singularity_is_detected
"""
# These act only together with a higher order, a DSGE-VAR or skewness, each of which is refused.
_OF_REFUSED_METHODS = """
    constant cpf_weights distribution_approximation dsge_varlag filter_algorithm
    nonlinear_filter_initialization number_of_particles particle_filter_options
    proposal_approximation resampling resampling_method resampling_threshold
    skewed_kalman_mvnlogcdf skewed_kalman_prune_tol skewed_kalman_rank_deficiency_transform
    skewed_kalman_smoother_skip
"""
HARMLESS_OPTIONS = _words(
    _OUTPUT + _SIMULATIONS + _MODE_SEARCH + _SAMPLERS + _ALGORITHMS + _OF_REFUSED_METHODS
)

# Dynare keeps most options in one structure, `options_`, where later commands find them. These are
# the ones that matter, by the command that writes them there. `identification`, `sensitivity` and
# `method_of_moments` work on copies, and `realtime_shock_decomposition` has its own `presample`.
_OF_SAMPLE = "datafile xls_sheet xls_range first_obs last_obs nobs"
_OF_SMOOTHER = f"""
    {_OF_SAMPLE} prefilter loglinear logdata lik_init diffuse_filter kalman_algo
    heteroskedastic_filter
"""
CARRIED_OPTIONS = {
    "estimation": (*USED_OPTIONS_OF_ESTIMATION, *REFUSED_OPTIONS_OF_ESTIMATION),
    "stoch_simul": ("loglinear",),
    **dict.fromkeys(
        _words("calib_smoother shock_decomposition realtime_shock_decomposition"),
        _words(_OF_SMOOTHER),
    ),
    **dict.fromkeys(
        _words("bvar_density bvar_forecast bvar_irf"), _words(f"{_OF_SAMPLE} presample prefilter")
    ),
    "dynare_sensitivity": _words(f"{_OF_SMOOTHER} presample mode_file"),
}

# Fields of Dynare's structures, which lines of MATLAB may set.

FIELDS_OF_SOLUTION = _words("""
    M_.params M_.Sigma_e M_.H M_.Correlation_matrix M_.Correlation_matrix_ME oo_.exo_steady_state
    oo_.exo_det_steady_state
""")
# These switch to another solution, unless they are set to zero.
SWITCHES_OF_SOLUTION = _words("""
    options_.partial_information options_.ACES_solver options_.ramsey_policy
    options_.discretionary_policy options_.risky_steadystate
""")
# These change the posterior in ways that hcest has not, and so does any field within them.
FIELDS_OF_ESTIMATION = {
    **dict.fromkeys(("estim_params_", "bayestopt_"), "state the priors in estimated_params"),
    **dict.fromkeys(("M_.Skew_e", "M_.csn"), NORMAL_SHOCKS),
    **dict.fromkeys(
        ("options_.prior_restrictions", "options_.endogenous_prior_restrictions"),
        "hcest's priors have no further restrictions",
    ),
    **dict.fromkeys(
        ("M_.filter_initial_state", "M_.endo_initial_state"),
        REFUSED_BLOCKS_OF_ESTIMATION["filter_initial_state"],
    ),
    "options_.varobs": "name the observed variables in varobs",
    "options_.trend_coeffs": REFUSED_BLOCKS_OF_ESTIMATION["deterministic_trends"],
    "options_.dataset": "use the data command",
    "options_.initial_period": "use set_time",
    "options_.occbin.likelihood": OCCASIONALLY_BINDING,
}

# Commands of MATLAB's and Dynare's that are written as one word, like a call of a script.
HARMLESS_WORDS = _words("""
    axis beep box break clc clean_current_folder clear clearvars clf close colorbar continue
    datatomfile dbstop diary drawnow dynare_version echo figure format grid hold keyboard legend
    more newline nexttile orient pause print pwd rehash save send_endogenous_variables_to_workspace
    send_exogenous_variables_to_workspace send_irfs_to_workspace shg skipline snapnow tic toc
    warning who whos
""")
